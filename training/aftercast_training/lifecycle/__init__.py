"""Models over time: how they would have done in the past, and when to replace one."""
