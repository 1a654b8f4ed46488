"""Studies of an estimator: is its answer right, and is it any good?

``crosscheck`` solves a problem by every route. It gathers ``evidence`` on each answer and on a
user's ``candidates``, from ``reference`` formulas, ``violations`` of constraints, ``neighbours`` in
the set and a ``cheap_proof``, and then gives its ``verdicts``. ``simulation`` measures risk at a
known truth, and ``comparison`` on a user's own data. Both run ``contenders`` on ``replicates`` of
``noise``.
"""
