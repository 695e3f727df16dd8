"""LDPSMeans and LDPSMedoids. They know nothing of images."""
