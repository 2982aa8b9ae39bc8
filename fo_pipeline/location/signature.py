"""x"""


def signature_of(*a):
    return {}
