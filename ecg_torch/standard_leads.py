"""The twelve leads of a resting ECG."""

LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
TWELVE_LEADS = (*LIMB_LEADS, "V1", "V2", "V3", "V4", "V5", "V6")
# Each limb lead is a sum of leads I and II with these factors, so any two give the others.
LIMB_FACTORS = ((1.0, 0.0), (0.0, 1.0), (-1.0, 1.0), (-0.5, -0.5), (1.0, -0.5), (-0.5, 1.0))
