"""Periods: reading their labels, and putting them on one calendar.

A *label* names a period as the user does: 2009, 2009Q1 or "wave 3". A *tick* is a period's place in
time, as an integer, so that a lag is a subtraction and a gap shows as a jump. On a calendar of
dates, ticks count whole periods from the year 0: with quarters, 2009Q3 is ``4 * 2009 + 2``. A
*reading* is one way to take numbers for dates, such as YYYYMM.
"""
