import { Failure } from "../core/errors.ts";
import { egressInterface } from "../tools/freebsd.ts";
import type { NetworkBackend } from "../tools/podman/hosts.ts";

/** A line of pf.conf that podman needs, and how to know it in another spelling. An optional line has no pattern. */
export interface PfRule {
  readonly line: string;
  readonly pattern?: RegExp;
  readonly backend: NetworkBackend;
}

/** The rules of both of podman's network backends, in the order that pf requires. */
export async function podmanRules(): Promise<PfRule[]> {
  const [v4, v6] = [await egressInterface("inet"), await egressInterface("inet6")];
  if (!v4 && !v6) throw new Failure("this host has no default route, so there is no interface to do NAT on");
  const nat = (family: string, name: string): PfRule => ({
    line: `nat on ${name} ${family} from <cni-nat> to any -> (${name})`,
    backend: "cni",
  });
  const starting = (backend: NetworkBackend, words: readonly string[], rest = ""): PfRule => ({
    line: words.join(" ") + rest,
    pattern: new RegExp(`^\\s*${words.map(RegExp.escape).join("\\s+")}`, "m"),
    backend,
  });
  return [
    { line: "table <cni-nat> persist", backend: "cni" },
    ...["subnets", "isolated"].map((name) => starting("netavark", ["table", `<netavark-${name}>`], " persist")),
    ...v4 ? [{ ...nat("inet", v4), pattern: /^\s*nat .*<cni-nat>/m }] : [],
    ...v6 ? [nat("inet6", v6)] : [],
    ...["nat-anchor", "rdr-anchor"].map((kind) => starting("cni", [kind, '"cni-rdr/*"'])),
    ...["nat-anchor", "rdr-anchor", "anchor"].map((kind) => starting("netavark", [kind, '"netavark/*"'])),
  ];
}

/** The lines that a backend needs and a rule set lacks. */
export function missingRules(
  rules: readonly PfRule[],
  { ruleSet, backend }: { ruleSet: string; backend: NetworkBackend },
): string[] {
  const needed = rules.filter((rule) => rule.backend === backend);
  return needed.filter(({ pattern }) => pattern && !pattern.test(ruleSet)).map(({ line }) => line);
}
