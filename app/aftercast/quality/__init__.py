"""Quality control. An observation is evidence, not truth: it is kept, and a flag is derived.

`audit.audit` runs the checks in `checks/` on the `Reports` of an archive or of the live feed.
"""
