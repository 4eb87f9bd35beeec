/** Ends with the message alone, and no stack, if the tool fails. */
export async function runTool(tool: () => unknown): Promise<void> {
  try {
    await tool();
  } catch (error) {
    console.error(error instanceof Error ? error.message : error);
    Deno.exit(1);
  }
}

/** Returns what the command prints, or throws with its complaint. */
export function outputOf(
  command: string,
  args: string[],
  options?: Deno.CommandOptions,
): string {
  const { success, stdout, stderr } = new Deno.Command(command, {
    args,
    ...options,
  }).outputSync();
  const text = new TextDecoder().decode(success ? stdout : stderr);
  if (success) return text;
  throw new Error(`${command} ${args.join(" ")} failed:\n${text}`);
}
