"""How it is minimised: a direct route and a conic one that check each other, and proofs."""
