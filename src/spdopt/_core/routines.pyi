JITTER: float
