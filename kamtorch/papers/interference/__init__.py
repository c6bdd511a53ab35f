"""Fano Yela et al. 2017: interference reduction with KAM and NMF."""
