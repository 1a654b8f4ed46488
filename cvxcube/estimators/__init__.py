"""The problems and their results. This layer picks a route, and loads cvxpy only for that route."""
