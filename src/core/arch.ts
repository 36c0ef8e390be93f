/** The architectures that dbuild builds for, by their FreeBSD names. */
export const ARCHITECTURES = ["amd64", "aarch64", "riscv64"] as const;

/** One of `ARCHITECTURES`. */
export type Arch = typeof ARCHITECTURES[number];

const ALIASES = new Map<string, Arch>([
  ["x86_64", "amd64"],
  ["x64", "amd64"],
  ["arm64", "aarch64"],
  ["riscv", "riscv64"],
]);

/** Every accepted spelling. */
export const ARCH_SPELLINGS: readonly string[] = [...ARCHITECTURES, ...ALIASES.keys()];

/** The architecture that a FreeBSD, OCI or Linux name stands for. */
export function parseArch(name: string): Arch | undefined {
  const lower = name.trim().toLowerCase();
  return ALIASES.get(lower) ?? ARCHITECTURES.find((arch) => arch === lower);
}

/** The name in image configs and manifest lists. */
export function ociArch(arch: Arch): string {
  return arch === "aarch64" ? "arm64" : arch;
}

/** The architecture of this machine. */
export const HOST_ARCH: Arch = parseArch(Deno.build.arch) ?? "amd64";
