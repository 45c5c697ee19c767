"""Which steady states are there?"""
