// Preloaded into each measured process, which then reports its own CPU and memory on descriptor 3.
process.on("exit", () => require("node:fs").writeSync(3, JSON.stringify(process.resourceUsage())))
