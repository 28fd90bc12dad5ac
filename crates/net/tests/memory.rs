//! Blocks that cross the size from which they are mappings.
#![cfg(target_os = "linux")]

#[global_allocator]
static ALLOCATOR: zonecut_net::HugePages = zonecut_net::HugePages;

#[test]
fn a_block_keeps_its_content_as_it_grows_and_shrinks() {
    let mut block = vec![0u32; 2 << 20];
    assert!(block.iter().all(|&word| word == 0));
    block.clear();
    for size in [
        10,
        3 << 20,
        9 << 20,
        (1 << 20) + 1,
        1 << 20,
        (1 << 20) - 1,
        1 << 19,
        (1 << 19) + 1,
        2 << 20,
    ] {
        block.truncate(size);
        block.extend(block.len() as u32..size as u32);
        block.shrink_to_fit();
        assert!(block.iter().copied().eq(0..size as u32));
    }
}
