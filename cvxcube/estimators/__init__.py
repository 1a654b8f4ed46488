"""The problems. This layer picks a route, and loads cvxpy only for that route."""
