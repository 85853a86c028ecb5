"""Supervisors' tests of calibration, discrimination and stability, on plain arrays.

They follow the ECB's "Instructions for reporting the validation results of internal models"
(February 2019) and the Basel Committee's Working Paper 14 (2005).
"""
