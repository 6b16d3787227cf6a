"""Foster et al. (2021): bullseyes at eight places, attended or not."""
