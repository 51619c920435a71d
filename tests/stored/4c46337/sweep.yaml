rate: 500
duration: 3
simulation: {duct: {length: 2, speakers: [1.6], error_mics: [1.8]}}
schedule: [{at: 2, do: freeze}]
