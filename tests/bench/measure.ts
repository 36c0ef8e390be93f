import { expectExit } from "../support/shell.ts";

/** Runs a started program to a good end, and returns the peak memory of that one process in MB. */
async function peakMemory(run) {
  let peak = 0;
  const timer = setInterval(async () => {
    const status = await Deno.readTextFile(`/proc/${run.pid}/status`).catch(() => "");
    peak = Math.max(peak, Number(/VmHWM:\s+(\d+)/.exec(status)?.[1] ?? 0) / 1024);
  }, 50);
  const result = await run.done;
  clearInterval(timer);
  expectExit(result, 0);
  return peak;
}

/** Runs commands of dbuild, or of the peer, one after the other. Returns the highest peak memory. */
export function commands(project, ...lines) {
  return (tool) => async () => {
    const peaks = [];
    for (const line of lines) {
      peaks.push(await peakMemory(Object.assign(project, tool).start(line, { hangMs: 3_600_000 })));
    }
    return Math.max(...peaks);
  };
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Times each contender in turn, `runs` times over, so that a change in the machine's mood touches all alike. */
export async function race(contenders, { runs, warmUp, before }) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, { seconds: [], memory: [] }]));
  for (let round = warmUp ? -1 : 0; round < runs; round++) {
    for (const [name, work] of Object.entries(contenders)) {
      await before?.(name);
      const started = performance.now();
      const memory = await work();
      if (round < 0) continue;
      samples[name].seconds.push((performance.now() - started) / 1000);
      samples[name].memory.push(typeof memory === "number" ? memory : NaN);
    }
  }
  return Object.fromEntries(
    Object.entries(samples).map((
      [name, { seconds, memory }],
    ) => [name, { seconds: median(seconds), memory: median(memory) }]),
  );
}
