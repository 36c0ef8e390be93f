const MASK = "***";
// Masking anything shorter would garble ordinary output and give the secret away by the pattern of stars.
const SHORTEST_SECRET = 4;

const secrets = new Set<string>();

/** Keeps `secret` out of everything that dbuild prints or reports from now on. */
export function hideSecret(secret: string | undefined): void {
  for (const line of secret?.split(/[\r\n]/) ?? []) {
    if (line.trim().length >= SHORTEST_SECRET) secrets.add(line.trim());
  }
}

function secretSpans(text: string): [start: number, end: number][] {
  const spans: [number, number][] = [];
  for (const secret of secrets) {
    for (let at = text.indexOf(secret); at >= 0; at = text.indexOf(secret, at + 1)) {
      spans.push([at, at + secret.length]);
    }
  }
  return spans.sort(([a], [b]) => a - b);
}

/** Replaces every known secret in `text`, overlapping ones as a whole. */
export function maskSecrets(text: string): string {
  let masked = "";
  let copied = 0;
  for (const [start, end] of secretSpans(text)) {
    if (start >= copied) masked += text.slice(copied, start) + MASK;
    copied = Math.max(copied, end);
  }
  return masked + text.slice(copied);
}

/** The last position up to `wanted` at which `text` can be cut without dividing a secret, whatever follows it. */
export function safeCut(text: string, wanted: number): number {
  const longest = Math.max(0, ...[...secrets].map((secret) => secret.length));
  let cut = Math.min(wanted, text.length - longest);
  for (const [start, end] of secretSpans(text.slice(0, wanted + longest)).reverse()) {
    if (start < cut && cut < end) cut = start;
  }
  return Math.max(cut, 0);
}
