FLOOR: float
