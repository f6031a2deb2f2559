"""Looks inside the objects that users give, such as families and bases, to tell them apart and copy them."""

from fastgam.introspection.fingerprints import Fingerprint, fingerprint, outer_fingerprint
from fastgam.introspection.origins import defining_class, has_users, is_fastgams, is_users
from fastgam.introspection.snapshots import attributes_of, borrowed_names, snapshot
