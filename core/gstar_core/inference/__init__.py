"""The methods, one folder for each family. Each folder's `__init__` names its entry points."""
