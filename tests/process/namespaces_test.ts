// Containers: pid, mount and time namespaces.

import {
  assert,
  delay,
  eventually,
  HOUR,
  Itimer,
  nextMessage,
  now,
  processCpuClock,
  readerWakeups,
  sleep,
  startWorker,
  Timer,
} from "../support/scope.ts";
import {
  isInGuest,
  program,
  testUnless,
  works,
} from "../support/subprocess.ts";

const UNSHARE = ["unshare", "--map-root-user", "--fork", "--kill-child"];
const OUTER_PROC = [...UNSHARE, "--pid"];
const OWN_PROC = [...OUTER_PROC, "--mount-proc"];

function testIn(prefix, name, body) {
  const reason = !works(...prefix, "true") && "that namespace cannot be made";
  testUnless(
    reason,
    name,
    () => body((inner, ...args) => program(inner, { prefix, args })),
  );
}

for (
  const [proc, prefix] of Object.entries({
    "the outer": OUTER_PROC,
    "its own": OWN_PROC,
  })
) {
  testIn(
    prefix,
    `with ${proc} /proc, a snapshot lasts as long as its task`,
    async (run) => {
      const output = await run(async () => {
        const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
        const clocks = [
          "process-cpu",
          "thread-cpu",
          processCpuClock(child.pid),
        ];
        const snapshots = clocks.map((clock) =>
          new Timer({ clock }).snapshot()
        );
        for (const snapshot of snapshots) Timer.restore(snapshot);
        const worker = startWorker((snapshot) => {
          Timer.restore(new Timer({ clock: "thread-cpu" }).snapshot());
          postMessage(
            assert.throws(() => Timer.restore(snapshot), { code: "ESTALE" }),
          );
        }, snapshots[1]);
        await nextMessage(worker);
        worker.terminate();
        child.kill();
        await child.status;
        assert.throws(() => Timer.restore(snapshots[2]), { code: "ESTALE" });
        console.log(JSON.stringify(snapshots[0]));
      }).succeeds();
      // This one is PID 1 too, and the kernel may reuse the namespace's number as well.
      await run((snapshot) => {
        const { origin } = new Timer({ clock: "process-cpu" }).snapshot();
        const namespace = /process:\d+/;
        const reused = snapshot.origin.replace(
          namespace,
          namespace.exec(origin)[0],
        );
        assert.throws(() => Timer.restore({ ...snapshot, origin: reused }), {
          code: "ESTALE",
        });
      }, JSON.parse(output)).succeeds();
    },
  );
}

testIn(
  [
    ...OWN_PROC,
    "sh",
    "-c",
    'mount -t proc -o subset=pid proc /proc && exec "$@"',
    "sh",
  ],
  "under subset=pid timers work, and a snapshot says what is hidden",
  (run) =>
    run(async () => {
      await sleep(1);
      assert.throws(() => new Timer().snapshot(), {
        code: "ENOENT",
        message: /is mounted.*subset=pid.*ProcSubset=all/,
      });
      const dated = new Timer({ clock: "realtime" });
      dated.set({ value: now("realtime") + HOUR }, { absolute: true });
      Timer.restore(dated.snapshot());
    }).succeeds(),
);

testIn(
  OWN_PROC,
  "as PID 1, a program that has had an Itimer carries on after a signal",
  async (run) => {
    const output = await run(async () => {
      assert.equal(Deno.pid, 1);
      new Itimer("real").close();
      for (const signal of ["SIGTERM", "SIGINT", "SIGHUP", "SIGALRM"]) {
        Deno.kill(1, signal);
      }
      await sleep(200);
      let heard = false;
      Deno.addSignalListener("SIGTERM", () => heard = true);
      Deno.kill(1, "SIGTERM");
      await eventually(() => assert.ok(heard));
      console.log("carried on");
    }).succeeds();
    assert.equal(output, "carried on\n");
  },
);

testIn(
  [...UNSHARE, "--time", "--monotonic=1000000"],
  "in a time namespace timers work, and an outer snapshot is stale",
  (run) => {
    using outer = new Timer();
    return run(async (snapshot) => {
      const before = now();
      await sleep(2);
      assert.ok(now() - before >= 2_000_000n);
      assert.throws(() => Timer.restore(snapshot), {
        code: "ESTALE",
        message: /time namespace/,
      });
    }, outer.snapshot()).succeeds();
  },
);

testIn(
  [...UNSHARE, "--time", "--monotonic=-1", "--boottime=-1"],
  "where the clocks are set back, a deadline that never comes does not fire",
  (run) =>
    run(async () => {
      for (const clock of ["monotonic", "boottime"]) {
        sleep(Infinity, { clock, persistent: false });
        const timer = new Timer({ clock, persistent: false });
        timer.set({ value: 2n ** 63n - 2n }, { absolute: true });
        timer.wait();
      }
      const before = readerWakeups();
      await delay(200);
      assert.ok(readerWakeups() - before <= 1);
    }).succeeds(),
);

Deno.test("the tests that set the clock refuse to load outside their guest", async () => {
  const { code, stderr } = await program((url) => import(url), {
    args: [import.meta.resolve("../vm/guest.ts")],
  }).ends();

  assert.deepEqual(
    [code, stderr.includes("deno task test:vm")],
    isInGuest() ? [0, false] : [1, true],
  );
});
