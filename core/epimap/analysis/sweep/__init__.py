"""What happens at each point of a grid?"""
