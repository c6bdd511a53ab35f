from kamtorch.papers.interference.experiment import main

if __name__ == "__main__":
    main()
