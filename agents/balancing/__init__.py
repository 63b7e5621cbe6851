"""Real-time balancing between microgrids (Hönen, Hurink and Zwart)."""
