"""``amite run``: Hydra composes and distributes, and papermill executes the notebooks."""

import sys

# jsonschema imports this optional parser of web addresses if it can. That takes two seconds in every
# process that reads a notebook, and notebooks have no use for it.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
