# Generated from the board's file.
# ruff: noqa: F821
include("$(PORT_DIR)/boards/manifest.py")
package(
    "cellguard",
    files=[
        "__init__.py",
        "commands.py",
        "compat.py",
        "console.py",
        "drivers/__init__.py",
        "drivers/esp32.py",
        "drivers/portable.py",
        "eventlog.py",
        "eventqueue.py",
        "events.py",
        "parts.py",
        "protector.py",
        "reset.py",
        "runtime.py",
        "scale.py",
        "selftest.py",
        "sensors.py",
        "serial.py",
        "service.py",
        "settings.py",
        "startup.py",
        "store.py",
    ],
    base_path="../../firmware",
    opt=3,
)
module("cellguard_board.py")
module("boot.py", base_path="../../firmware")
module("main.py", base_path="../../firmware")  # this hides any main.py on the filesystem
