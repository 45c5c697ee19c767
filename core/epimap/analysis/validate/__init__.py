"""What does Epimap take this model to be?"""
