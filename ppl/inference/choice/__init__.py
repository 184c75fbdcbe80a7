"""BEST OF: for each question, score the members on the table's rows and share out the draws by weight.

Start at `choice.py`. `scoring.py` scores the members, `weights.py` turns that into weights, and `member.py`
translates for one member.
"""
