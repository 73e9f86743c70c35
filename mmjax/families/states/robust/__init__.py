"""The robust design (Kendall et al. 1997): closed within each primary period, and open between them."""
