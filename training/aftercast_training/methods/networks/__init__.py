"""DRN, BQN and HEN: one body and three heads (Schulz and Lerch 2022, section 3.3)."""
