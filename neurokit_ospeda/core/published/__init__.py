"""The published method: Section III of Lee, Kong and Chon (2026), arXiv:2604.07521.

Section and equation numbers in these modules refer to that paper. Start with `fit`, which lists the stages.
"""
