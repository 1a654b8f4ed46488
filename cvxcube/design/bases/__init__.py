"""Terms, their eigenspaces, and points of the hypercube over them.

Each factor's penalty has an eigenbasis (`basis`). Products of those make a model's `eigenspaces`,
and each of these belongs to one of its `terms`. A point of the hypercube (`points`) gives every
eigenspace a penalty, often through one weight for each of some `groups`.
"""
