"""Where does one orbit end up?"""
