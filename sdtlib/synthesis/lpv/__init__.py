"""Gain-scheduled output feedback by linear matrix inequalities on a grid."""
