format: 1
inputs:
  speed: {distribution: norm, loc: 25.0881, scale: 2.471189}
  gap: {distribution: lognorm, s: 0.204595, scale: 59.6908}
  delay: {distribution: gamma, a: 9.42874, scale: 0.0960099}
correlation:
- [1.0, -0.407678, 0.0]
- [-0.407678, 1.0, 0.0]
- [0.0, 0.0, 1.0]
fit:
  data: drives.csv
  columns:
    speed: {rows: 2000, min: 15.8, max: 34.2}
    gap: {rows: 2000, min: 29.5, max: 112.0}
    delay: {rows: 2000, min: 0.16, max: 2.05}
