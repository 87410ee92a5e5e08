"""Taylor arithmetic: affine maps, polynomials, shared symbols, and the models made of them."""
