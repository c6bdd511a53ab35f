# The paper's frames, with the kernels' sizes and the passes of its first author's Matlab script.
defaults: [vocals-paper, _self_]
models:
  vocals:
    voice: # the script reaches 50 Hz and 40 ms to each side
      bandwidth: 100
      duration: 0.08
      lowest: 70
  accompaniment:
    steady: {duration: 1}
    loop1: {repeats: 3, shortest: 0.7, longest: 20}
    loop2: {repeats: 3, shortest: 0.7, longest: 20}
    loop3: {repeats: 3, shortest: 0.7, longest: 20}
    loop4: {repeats: 3, shortest: 0.7, longest: 20}
    loop5: {repeats: 3, shortest: 0.7, longest: 20}
    loop6: null
passes: 5
