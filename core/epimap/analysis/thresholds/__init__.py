"""Can the disease invade, and does it stay?"""
