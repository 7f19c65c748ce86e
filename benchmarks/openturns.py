"""OpenTURNS 1.28 on the 20 problems, at about 10,000 calls a run over 20 seeds.

For each problem, the best of six methods, chosen after the fact: subset sampling, FORM with importance
sampling, and cross-entropy and NAIS each as shipped and tuned. A problem that none answers scores 1.
"""

# The method, its relative RMSE and the coverage of its 95% intervals.
BEST: dict[str, tuple[str, float, float]] = {
    "RP8": ("FORM-IS", 0.0194, 1.0),
    "RP22": ("NAIS-tuned", 0.0124, 1.0),
    "RP28": ("NAIS", 0.0714, 0.9),
    "RP31": ("NAIS", 0.0188, 1.0),
    "RP33": ("NAIS", 0.0294, 0.9),
    "RP53": ("NAIS-tuned", 0.0222, 0.95),
    "RP55": ("Subset", 0.00871, 1.0),
    "RP63": ("CE", 0.086, 0.9),
    "RP75": ("NAIS", 0.0312, 0.95),
    "RP107": ("FORM-IS", 0.0188, 1.0),
    "RP110": ("FORM-IS", 0.0184, 1.0),
    "four-branch": ("NAIS-tuned", 0.0293, 1.0),
    "R-S": ("FORM-IS", 0.0133, 0.95),
    "axial-beam": ("FORM-IS", 0.0148, 0.95),
    "two-sided-1d": ("NAIS-tuned", 0.0435, 1.0),
    "decoy-2d": ("Subset", 0.995, 0.0),
    "two-blobs": ("FORM-IS", 0.998, 0.0),
    "walk-max-10": ("FORM-IS", 0.0363, 0.85),
    "linear-50d": ("FORM-IS", 0.0324, 0.9),
    "step-3d": ("none", 1, 0.0),
}
