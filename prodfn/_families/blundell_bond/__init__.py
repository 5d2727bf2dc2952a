"""Blundell and Bond (2000): dynamic panel GMM with a common-factor restriction."""
