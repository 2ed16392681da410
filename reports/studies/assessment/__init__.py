"""Does the assessment pass right answers, and only those?"""
