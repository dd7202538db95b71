"""Allelic imbalance in single-cell RNA, alone or against the clones of a DNA run."""
