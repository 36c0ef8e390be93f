import { main } from "./src/cli/main.ts";
import { IMPLEMENTATIONS } from "./src/commands/index.ts";

Deno.exit(await main(Deno.args, IMPLEMENTATIONS));
