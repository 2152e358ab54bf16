"""How rows come by their components."""
