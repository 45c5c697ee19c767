"""What does chance do?"""
