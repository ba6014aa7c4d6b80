import sweep

model = sweep.Model(lambda t, y, p: {"y": -p.k * y.y}, {"y": 1.0}, {"k": 1.0})
