const TROUBLES: readonly { symptom: RegExp; advice: readonly string[] }[] = [
  {
    symptom: /cgroups in hybrid mode not supported/i,
    advice: [
      "crun cannot run under hybrid cgroups. Install runc and add to /etc/containers/containers.conf:",
      "  [engine]",
      '  runtime = "runc"',
    ],
  },
  {
    symptom: /(setrlimit|setting rlimit).*operation not permitted/i,
    advice: [
      "podman's default ulimits exceed this host's hard limit. Add to /etc/containers/containers.conf:",
      "  [containers]",
      '  default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]',
    ],
  },
  {
    symptom: /exec format error/i,
    advice: ["This host cannot run programs of that system or architecture. Use one that can, with --connection."],
  },
];

/** The remedy for a well-known trouble that shows in podman's output. */
export function adviceFor(output: readonly string[]): string[] {
  return TROUBLES.filter(({ symptom }) => output.some((line) => symptom.test(line))).flatMap(({ advice }) => advice);
}
