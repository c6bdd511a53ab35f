"""What a person looks at: the page of a restoration, and plots of results."""
