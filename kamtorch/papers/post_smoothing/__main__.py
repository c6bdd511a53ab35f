from kamtorch.papers.post_smoothing.experiment import main

if __name__ == "__main__":
    main()
