"""Which cycles of this period are there?"""
