"""BEST OF: for each question, score the members on the table's rows and share out the draws by weight.

Start at `choice.py`. `scoring.py` gives the weights, and `member.py` puts a question to one member.
"""
