from kamtorch.papers.shift_invariant.experiment import main

if __name__ == "__main__":
    main()
